"""The compiled code behind fastmc. Private: any of it may change in any release."""
