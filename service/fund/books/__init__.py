"""The bookkeeping half of the step, which a late fact replays."""
