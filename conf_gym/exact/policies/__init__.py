"""Policies that know their market: tables of actions, and policies with a memory."""
