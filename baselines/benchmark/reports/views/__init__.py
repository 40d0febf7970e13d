"""A module for each protocol, with the tables and pictures that it adds to the reports."""
