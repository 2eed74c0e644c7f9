"""The risk of AC corrosion from fitted holidays."""
