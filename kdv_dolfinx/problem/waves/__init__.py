"""Linear waves, waves of permanent form and their stability, for any form."""
