"""The stages' dataclasses to rclpy messages and back."""
