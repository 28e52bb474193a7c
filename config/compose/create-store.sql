CREATE DATABASE surveillance;
