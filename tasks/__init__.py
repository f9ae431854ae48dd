"""Lightning tasks, models, baselines and experiments for torch_dagger."""
