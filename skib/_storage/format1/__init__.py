"""All that only format 1, which release 11aa134 wrote, needs."""
