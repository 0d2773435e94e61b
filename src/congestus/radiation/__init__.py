"""Forward model, atmosphere and reflectance tables."""
