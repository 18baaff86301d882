"""Who is in force in a study's extracts, when they renew, and what they pay today."""
