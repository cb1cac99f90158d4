"""What is done with a finished map or model. The commands and the functions of the same names both end here."""
