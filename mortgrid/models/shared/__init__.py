"""What all models share: base periods, jump-off rules, peers, costs and versions."""
