"""Before the trial: match clusters into pairs, and assign them to arms."""
