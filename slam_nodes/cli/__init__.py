"""The polaris-slam command. Modules import their work late, so that --help is quick."""
