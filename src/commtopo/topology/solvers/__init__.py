"""Back ends that choose one receiver's senders."""
