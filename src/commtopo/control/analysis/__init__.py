"""What holds for a loop under any controller: its stability, its runs and their cost."""
