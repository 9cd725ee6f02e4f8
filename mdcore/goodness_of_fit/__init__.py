"""Is it normal?"""
