"""What runs of earlier releases need in order to go on."""
