"""Runs a plan on a pool of workers, and stores the results.

The driver is the process that the user started. It alone writes to the results folder.

    On the driver   driver            runs all that a folder lacks of a plan
                    session           the loop that sends jobs and stores their results
                    pending_runs      the runs that are queued or under way
                    screening         checks users' code before any run starts
                    measuring         has each problem measured once
                    head_start        does without Ray, or works while it starts
                    until, precision  add episodes or seeds until exponents are precise
                    options, interrupts, progress, forecast
    In between      messages          each job's request and reports
                    shipping          packs a problem or an agent, with its code
    On a worker     worker            plays a run, or measures a problem
                    screening_tasks   checks a class, or replays a stored run
"""
