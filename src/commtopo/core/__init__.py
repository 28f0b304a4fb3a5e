"""What every layer shares: agents, links, errors, warnings, deadlines and files."""
