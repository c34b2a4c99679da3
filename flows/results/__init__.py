"""What finished fits amount to: for the terminal, and for the folder results/."""
