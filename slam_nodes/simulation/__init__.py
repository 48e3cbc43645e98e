"""Buildings and sensors with known truth, for the demo and the tests."""
