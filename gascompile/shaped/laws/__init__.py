"""What the form of a log-density in arrays tells of its information, moments and draws."""
