"""Long-term curves from short records and spot gaugings, with the help of long gauges."""
