"""What is measured on a whole recording: one array of samples, with NaN where one is lost."""
