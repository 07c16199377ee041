"""Find numbers of a case from measurements, by least squares."""
