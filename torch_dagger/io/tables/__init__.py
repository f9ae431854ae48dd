"""From cells to edges. Private, like everything but what ``torch_dagger.io`` exports."""
