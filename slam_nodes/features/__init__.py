"""Structure found in sensor data."""
