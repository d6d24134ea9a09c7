"""Several robots: their start by CLORIS, and central and distributed tracking. docs/teams.md gives the method."""
