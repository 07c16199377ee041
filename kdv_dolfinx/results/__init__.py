"""What a run returns, and its values between the frames."""
