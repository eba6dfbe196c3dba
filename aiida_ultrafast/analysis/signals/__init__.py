"""What pump-probe experiments measure, from a result alone."""
