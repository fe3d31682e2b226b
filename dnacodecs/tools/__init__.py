"""What the subcommands do beyond the library: recovery, profiles, comparisons, removal."""
