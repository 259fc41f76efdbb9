"""From a blurred image to a sharp one."""
