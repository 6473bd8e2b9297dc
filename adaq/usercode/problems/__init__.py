"""Running a user's problem, and finding its V* on a grid."""
