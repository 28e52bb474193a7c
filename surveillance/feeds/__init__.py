"""Judge the source's feeds as a whole: are records arriving, and can they be used?"""
