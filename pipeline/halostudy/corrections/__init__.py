"""The cheapest impulses that bring a mislaunched spacecraft back to its target."""
