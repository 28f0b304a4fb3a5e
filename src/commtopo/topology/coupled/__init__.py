"""What ties receivers together: a shared budget, two-way links and caps on outgoing links."""
