"""The parts of a kernel that every method shares. It offers `Engine`, which a method subclasses."""
