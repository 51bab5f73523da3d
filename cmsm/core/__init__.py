"""What every floor uses: errors, notices, the card, and the arithmetic of members' bounds."""
