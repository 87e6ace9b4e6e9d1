"""Before the trial: work out its power, match clusters into pairs, and assign them to arms."""
