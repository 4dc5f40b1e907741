"""From the files people have to the arrays the method needs."""
