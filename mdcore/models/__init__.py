"""What model describes the table?"""
