"""The one computation behind every question: a population in, its members' bounds out."""
