"""Who is infected, and how many they infect. It offers `Transmission`, on which R0 and its kin stand."""
