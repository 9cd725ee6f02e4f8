"""What can be concluded?"""
