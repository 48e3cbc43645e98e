"""Floor plans: pictures, drawings and Nav2 maps."""
