# shellcheck shell=bash disable=SC2034
# Finds the programs that .ci/run needs, and installs those that are missing.
# Whatever this starts or unpacks is gone when the calling script ends.

scratch=$(mktemp -d)
# PostgreSQL may run as another user, who must be able to reach its folder.
chmod 711 "$scratch"
trap 'stop_postgres; rm -rf "$scratch"' EXIT

# Install a package of conda-forge in $scratch/NAME.
from_conda_forge() {
    local name=$1 package=$2
    if ! command -v micromamba >/dev/null; then
        echo "The checks need $package. Install it, or micromamba to fetch it." >&2
        return 1
    fi
    micromamba create -q -y -p "$scratch/$name" --override-channels -c conda-forge "$package"
}

# Sets $python314.
find_python314() {
    if ! python314=$(python3.14 -c 'import sys; print(sys.executable)' 2>/dev/null); then
        from_conda_forge python python=3.14
        python314=$scratch/python/bin/python3.14
    fi
    "$python314" --version
}

# Sets JAVA_HOME, unless the Java that Spark would use is 17 or newer.
find_java() {
    local java=${JAVA_HOME:+$JAVA_HOME/bin/}java version
    version=$("$java" -version 2>&1 | sed -n 's/.* version "\([0-9]*\).*/\1/p') || true
    if ((${version:-0} < 17)); then
        from_conda_forge java openjdk=17
        export JAVA_HOME=$scratch/java/lib/jvm
        export PATH=$JAVA_HOME/bin:$PATH
        java=java
    fi
    "$java" -version
}

# Run one of PostgreSQL's programs, which refuse to run as root.
run_postgres() {
    local command=("$postgres_programs/$1" "${@:2}")
    if ((EUID == 0)); then
        command=(runuser -u nobody -- "${command[@]}")
    fi
    (cd "$scratch/database" && "${command[@]}")
}

# Starts a new server that listens only on a private socket. Sets $postgres_address.
start_postgres() {
    # Debian and Ubuntu keep the server's programs off the PATH.
    local initdb
    initdb=$(command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb' | tail -n 1) || true
    if [[ -z $initdb ]]; then
        from_conda_forge postgres postgresql
        initdb=$scratch/postgres/bin/initdb
    fi
    postgres_programs=$(dirname "$(realpath "$initdb")")
    mkdir -m 700 "$scratch/database"
    if ((EUID == 0)); then
        chown nobody "$scratch/database"
    fi
    run_postgres initdb -D data -U skib -A trust -E UTF8 --locale=C.UTF-8 --no-sync >/dev/null
    run_postgres pg_ctl -D data -l log -o "-h '' -k $scratch/database -F" -s -w start
    run_postgres postgres --version
    postgres_address="host=$scratch/database user=skib dbname=postgres"
}

stop_postgres() {
    if [[ -e $scratch/database/data/postmaster.pid ]]; then
        run_postgres pg_ctl -D data -m immediate -s stop || true
    fi
}
