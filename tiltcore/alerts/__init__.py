"""Tells the operator, through Apprise, what needs attention. Each thing is told once to each address."""
