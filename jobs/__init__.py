"""Everything that acts: the daily run, the scheduler, readers, writers and the command line."""
