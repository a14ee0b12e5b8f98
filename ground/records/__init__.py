"""The store's content as published. Result files and the API both take their values from here."""
