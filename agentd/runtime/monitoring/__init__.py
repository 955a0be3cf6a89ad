"""What a daemon says about itself: status, metrics and its log."""
