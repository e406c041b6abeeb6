"""What the models of causes of death and of smoking share."""
