"""From a `System` to a `Plan`: the expressions that a kernel computes, and when. No code is written here."""
