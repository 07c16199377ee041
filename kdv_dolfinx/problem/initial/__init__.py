"""Initial data and exact solutions: functions, samples, and computed families."""
