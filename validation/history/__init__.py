"""Does today's plan, simulated, give the response times that the log recorded?"""
