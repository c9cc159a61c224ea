"""Estimators of one unknown parameter, their exact errors and their bounds."""
